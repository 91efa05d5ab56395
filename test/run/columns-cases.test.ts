import { testCases } from '../support/cases';

testCases('columns');
